// A square whose one block of nodes spans several batches, and meshes that must be refused.
Point(1) = {0, 0, 0};
edge[] = Extrude {1, 0, 0} {Point{1}; Layers{150};};
Mesh 1; Save StrCat(out, "/lines.msh");
face[] = Extrude {0, 1, 0} {Curve{edge[1]}; Layers{150};};
Mesh 2; Save StrCat(out, "/square-0.msh");
Mesh.Binary = 1; Save StrCat(out, "/square-1.msh");
Mesh.Binary = 0;
Delete Model;

Point(1) = {0, 0, 0, 0.5};
edge[] = Extrude {1, 0, 0} {Point{1};};
face[] = Extrude {0, 1, 0} {Curve{edge[1]};};
Extrude {0, 0, 1} {Surface{face[1]}; Layers{2}; Recombine;}
Mesh 2; Save StrCat(out, "/surface.msh");
Mesh 3; Save StrCat(out, "/prisms.msh");
Mesh.MshFileVersion = 4.0; Save StrCat(out, "/version-4.0.msh");
Mesh.MshFileVersion = 1; Save StrCat(out, "/version-1.msh");
