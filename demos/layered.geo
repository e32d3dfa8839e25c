// Three layers under hills, in metres. Gmsh 4.15.2 made layered.msh from this file:
//   gmsh -2 layered.geo
// Everything is level near the two sides, where the PML lies.

width = 3000; depth = 1200; n = 60;
size[] = {45, 60, 80, 80};

// The surface, two interfaces and the bottom, each through n + 1 points.
For k In {0:3}
  For i In {0:n}
    x = width * i / n;
    If (k == 0)
      y = 130 * Exp(-((x - 2050) / 280)^2) + 70 * Exp(-((x - 600) / 170)^2);
    ElseIf (k == 1)
      y = -230 - 110 * Exp(-((x - 1350) / 420)^2) + 60 * Exp(-((x - 2200) / 260)^2);
    ElseIf (k == 2)
      y = -680 + 90 * Tanh((x - 1750) / 300);
    Else
      y = -depth;
    EndIf
    Point(100 * k + i + 1) = {x, y, 0, size[k]};
  EndFor
  Spline(k + 1) = {100 * k + 1 : 100 * k + n + 1};
EndFor

For k In {0:2}
  Line(11 + k) = {100 * k + 1, 100 * k + 101};
  Line(21 + k) = {100 * k + n + 1, 100 * k + n + 101};
  Curve Loop(k + 1) = {11 + k, k + 2, -(21 + k), -(k + 1)};
  Plane Surface(k + 1) = {k + 1};
EndFor

Physical Surface("sediment") = {1};
Physical Surface("sandstone") = {2};
Physical Surface("granite") = {3};
Physical Curve("surface") = {1};

// Quadrilaterals only.
Mesh.Algorithm = 6;
Mesh.RecombineAll = 1;
Mesh.RecombinationAlgorithm = 2;
Mesh.Smoothing = 10;
