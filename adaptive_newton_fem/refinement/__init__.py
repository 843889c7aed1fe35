"""`refine`: a solution or special point on ever finer meshes, and the error of its value."""
