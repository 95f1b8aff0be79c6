"""The scikit-learn contract, in thin classes."""
