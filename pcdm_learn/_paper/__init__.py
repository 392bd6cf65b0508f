"""The method of the paper: Algorithm 1, its ESOs, PCDM-M and multiple runs."""
