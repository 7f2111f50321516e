"""The relaxation: its dual bound, feasible points, tightening, and the certificate check."""
