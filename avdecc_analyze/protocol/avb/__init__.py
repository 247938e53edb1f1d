"""The protocols around AVDECC: MSRP, MVRP, MAAP, gPTP Announce and AVTP stream headers. No decoder raises."""
