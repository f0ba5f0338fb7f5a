"""The simulation study of the paper's section 5, and its omitted-variable example."""
