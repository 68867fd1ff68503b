"""The market simulator: shares, curves and best prices for a table of products.

It rests on `protocols` alone, so it serves every kind of model. `products` and `respondents` check
the two sides of a market, `shares` forecasts it, `pricing` searches it, and `simulator` is the
public class.
"""
