// The square (-1, 1)^2 without its lower right quarter. Mesh it with: gmsh -2 l_shape.geo
h = 0.07;

Point(1) = {0, 0, 0, h / 2}; // Solutions are singular at the re-entrant corner.
Point(2) = {1, 0, 0, h};
Point(3) = {1, 1, 0, h};
Point(4) = {-1, 1, 0, h};
Point(5) = {-1, -1, 0, h};
Point(6) = {0, -1, 0, h};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 5};
Line(5) = {5, 6};
Line(6) = {6, 1};
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};

Physical Surface("domain", 1) = {1};
Physical Curve("outer", 2) = {2:5};
Physical Curve("notch", 3) = {1, 6};
