"""The protocols around AVDECC: MSRP, MVRP, MAAP, gPTP and AVTP stream headers. No decoder raises."""
