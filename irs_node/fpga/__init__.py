"""The FPGA board: its Verilog, the serial bridge to it, and its simulation."""
