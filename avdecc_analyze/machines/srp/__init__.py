"""Reservations and stream addresses: MSRP, MVRP and MAAP."""
