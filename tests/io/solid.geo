// A unit cube of tetrahedra, and beside it a box of hexahedra of volume 2.
Point(1) = {0, 0, 0, 0.5};
edge[] = Extrude {1, 0, 0} {Point{1};};
face[] = Extrude {0, 1, 0} {Curve{edge[1]};};
Extrude {0, 0, 1} {Surface{face[1]};}
Point(100) = {1.5, 0, 0};
edge[] = Extrude {1, 0, 0} {Point{100}; Layers{2};};
face[] = Extrude {0, 1, 0} {Curve{edge[1]}; Layers{2}; Recombine;};
Extrude {0.25, 0, 2} {Surface{face[1]}; Layers{3}; Recombine;}
Mesh 3;
name = "solid"; Include "save.geo";
