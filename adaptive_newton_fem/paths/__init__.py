"""Following a path G(x, s) = 0 round its folds, for the rescue and for continuation."""
