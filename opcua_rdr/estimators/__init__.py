"""The engine's two kinds of estimator, each with its diagnosis, behind one interface."""
