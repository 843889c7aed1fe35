"""One solve: the NonlinearProblem subclass, its norms, and find_root for arrays."""
