# The cart-pole of the paper's experiments. Add `recipe: paper` for the paper's own optimizer.
system: paper_cartpole
period: 0.05
q: 0.05
r: 0.05
radius: 0.5
tolerance: 0.02
deadline: 75  # 1,500 steps
