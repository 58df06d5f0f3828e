"""How ranges go wrong: the model, its sizes as a log shows them, and the errors that last."""
