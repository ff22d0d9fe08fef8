# `make docs` builds the manual into build/site, and `make serve-docs` serves it. Any warning fails it.
site_name: irsemu
site_dir: build/site
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
hooks: [scripts/site_hooks.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - toc
  - pymdownx.superfences
  - pymdownx.highlight
extra_css: [site.css, code.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            heading_level: 3
            show_source: false
            show_bases: false
            members_order: source
            separate_signature: false
            show_signature: false
            docstring_section_style: list
            filters: ["!^_"]
            preload_modules: [bs_node, channel_node, irs_link, irs_node]
nav:
  - Home: index.md
  - Tutorials:
      - A first study: tutorials/first-study.md
      - Your own scheme: tutorials/own-scheme.md
      - Your own board: tutorials/own-board.md
  - Glossary: glossary.md
  - Research:
      - score.md
      - findings.md
      - model.md
      - scenario.md
      - schemes.md
      - learning.md
      - inputs.md
      - sites.md
      - channels.md
      - studies.md
      - results.md
      - python.md
      - reference.md
  - Running:
      - live.md
      - containers.md
      - deployment.md
      - performance.md
  - Hardware:
      - protocol.md
      - conformance.md
      - bench.md
      - fpga.md
  - architecture.md
