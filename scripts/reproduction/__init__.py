"""The paper's five experiments, with its figures beside ours."""
