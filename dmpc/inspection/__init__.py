"""What dmpc takes a file or a folder for, and the mapping file that corrects it."""
