Preconditions:
  Equalities: [[0, 1, 3, 3]]
  Sim: [[0, 1, 1, 1]]
  Threshold: [[0, 1, 0.7]]
Conseq: {Option: Equality, Equality: [0, 1, 0, 0]}
