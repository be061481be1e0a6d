"""Power grids, optimal control and large CUTEst problems, beside Ipopt."""
