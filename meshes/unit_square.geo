// The unit square (0, 1)^2. Mesh it with: gmsh -2 unit_square.geo
h = 0.04;

Point(1) = {0, 0, 0, h};
Point(2) = {1, 0, 0, h};
Point(3) = {1, 1, 0, h};
Point(4) = {0, 1, 0, h};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Physical Surface("domain", 1) = {1};
Physical Curve("bottom", 2) = {1};
Physical Curve("right", 3) = {2};
Physical Curve("top", 4) = {3};
Physical Curve("left", 5) = {4};
