"""The paper's model: the channel, and the combiner with the least MSE."""
