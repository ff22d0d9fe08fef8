"""The simulated FPGA's speed, against the software board's with one lane."""

from functools import partial

from common import block_ms, medians

if __name__ == "__main__":
    for scheme, size in (("ra", 4), ("mdpic", 8)):
        run = partial(block_ms, scheme=scheme, size=size, episodes=20, lanes=1)
        ms = medians({"software": run, "fpga": partial(run, irs="fpga-sim")})
        print(
            f"{scheme}, M = {size}: software {ms['software']:.2f} ms a block, "
            f"FPGA {ms['fpga']:.2f} ms, {ms['software'] / ms['fpga']:.2f} of the speed"
        )
