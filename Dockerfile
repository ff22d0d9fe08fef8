# One image serves all three nodes. BASE is any Debian image with Python 3.11 or later.
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
# Where no index can be reached, put wheels in .wheels/ and set this to --no-index.
ARG PIP_OPTIONS=
WORKDIR /src
COPY . .
RUN python3 -m venv /opt/irsemu \
    && mkdir -p .wheels \
    && /opt/irsemu/bin/pip install --no-cache-dir ${PIP_OPTIONS} -f .wheels -c constraints.txt .

FROM ${BASE} AS node
COPY --from=build /opt/irsemu /opt/irsemu
ENV PATH=/opt/irsemu/bin:$PATH HOME=/tmp PYTHONUNBUFFERED=1
WORKDIR /work
USER 1000:1000
ENTRYPOINT ["irsemu"]
CMD ["--help"]
