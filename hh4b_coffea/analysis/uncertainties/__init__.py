"""The uncertainties of a background model, from the replicas and from the validation's non-closure."""
