// A unit square of 72 triangles and a unit cube of 64 hexahedra, each in two physical groups and in
// three partitions with ghost cells. Each form is saved whole, and as a file for each partition.
Macro SaveParts
  Mesh.PartitionCreateGhostCells = 1;
  PartitionMesh 3;
  // Forms 0 and 1 are 4.1, 2 and 3 are 2.2, 4 and 5 are 2.2 with the partitions' own entities.
  For form In {0:5}
    Mesh.Binary = form % 2;
    Mesh.MshFileVersion = form < 2 ? 4.1 : 2.2;
    Mesh.PartitionOldStyleMsh2 = form < 4;
    For split In {0:1}
      Mesh.PartitionSplitMeshFiles = split;
      Save StrCat(out, Sprintf("/parts-%g-%g.msh", dim, form));
    EndFor
  EndFor
Return

Point(1) = {0, 0, 0};
edge[] = Extrude {1, 0, 0} {Point{1}; Layers{6};};
face[] = Extrude {0, 1, 0} {Curve{edge[1]}; Layers{6};};
Physical Surface(1) = {face[1]}; Physical Surface(2) = {face[1]};
dim = 2; Mesh 2; Call SaveParts;
NewModel;

Point(1) = {0, 0, 0};
edge[] = Extrude {1, 0, 0} {Point{1}; Layers{4};};
face[] = Extrude {0, 1, 0} {Curve{edge[1]}; Layers{4}; Recombine;};
cube[] = Extrude {0, 0, 1} {Surface{face[1]}; Layers{4}; Recombine;};
Physical Volume(1) = {cube[1]}; Physical Volume(2) = {cube[1]}; Physical Surface(3) = {face[1]};
dim = 3; Mesh 3; Call SaveParts;
