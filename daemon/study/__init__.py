"""The four cases of Lu et al. (arXiv:1701.01469), over field strengths and directions."""
