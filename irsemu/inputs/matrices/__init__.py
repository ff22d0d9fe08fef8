"""Anyone's channel matrices, from a .npz or .mat file."""
