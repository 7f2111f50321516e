"""The proximal bundle method, with block-coordinate Frank-Wolfe on its subproblems."""
