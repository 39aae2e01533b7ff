"""Richardson's method for any discretisation: runs on other meshes, and the error that they imply."""
