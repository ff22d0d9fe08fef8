"""The protocol's arithmetic, without I/O: frames, codebooks, random numbers and timing."""
