"""What every other package may use: errors, files, the command line, and moved names."""
