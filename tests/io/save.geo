// Saves the mesh as `name` in every form that is read, in the folder `out`.
Macro SaveForms
  For binary In {0:1}
    Mesh.Binary = binary;
    Mesh.MshFileVersion = 2.2; Save StrCat(out, "/", name, Sprintf("-%g-2-%g.msh", form, binary));
    Mesh.MshFileVersion = 4.1; Save StrCat(out, "/", name, Sprintf("-%g-4-%g.msh", form, binary));
  EndFor
Return

form = 0; Call SaveForms;
form = 1; Mesh.SaveParametric = 1; Call SaveForms;
Mesh.SaveParametric = 0;
// Forms 2 to 9: orders 2 to 5, complete and incomplete.
For form In {2:9}
  Mesh.SecondOrderIncomplete = form % 2;
  Mesh.ElementOrder = Floor(form / 2) + 1; Mesh 1; Mesh 3;
  Call SaveForms;
EndFor
