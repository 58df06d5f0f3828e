[Version] 2.0
# MHz S RI R 50
[Number of Ports] 2
[Two-Port Data Order] 12_21
[Number of Frequencies] 3
[Reference]
50 50
[Network Data]
5000 0 0 9 9 0.1 0 0 0
5001 0 0 9 9 0 0.1 0 0
5002 0 0 9 9 -0.1 0 0 0
[End]
