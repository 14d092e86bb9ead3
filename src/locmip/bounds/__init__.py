"""Lagrangian bounds, over sites and over the region.

All of them drop "each customer is served once" and pay customer j's price L_j for serving it instead.
A plan's cost is then sum(L) plus the worth of each of its facilities, where a facility's worth is its
fixed cost plus (cost - L_j) over its customers. So sum(L) plus the least total worth of any allowed set
of facilities is a lower bound, whatever the prices are. The prices only decide how good it is.
"""
