// An L of area 3: triangles on one arm, clockwise quadrilaterals on the other. The triangles are in
// two physical groups, so format 2.2 repeats them.
Point(1) = {0, 0, 0, 0.2}; Point(2) = {2, 0, 0, 0.2}; Point(3) = {2, 1, 0, 0.2};
Point(4) = {1, 1, 0, 0.2}; Point(5) = {0, 1, 0, 0.2};
Point(6) = {1, 2, 0, 0.2}; Point(7) = {0, 2, 0, 0.2};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 1};
Line(6) = {5, 7}; Line(7) = {7, 6}; Line(8) = {6, 4};
Curve Loop(1) = {1:5}; Plane Surface(1) = {1};
Curve Loop(2) = {4, 6, 7, 8}; Plane Surface(2) = {2};
Recombine Surface{2};
Physical Surface("all") = {1, 2}; Physical Surface("$Nodes in a name") = {1};
Physical Curve("bottom") = {1}; Physical Point("corner") = {1};
Mesh 2;
name = "plate"; Include "save.geo";
