[Version] 2.0
# GHz S DB
[Number of Ports] 2
[Matrix Format] Upper
[Network Data]
5 0 5 -20 0
 0 5
5.001 0 5 -20 90
 0 5
5.002 0 5 -20 180
 0 5
[End]
