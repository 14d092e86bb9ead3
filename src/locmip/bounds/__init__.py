"""One Lagrangian relaxation, and one tree over it. models/relaxation.md gives the maths.

The rule "each customer is served once" is dropped, and a multiplier is paid for serving each instead. A
plan's cost is then the sum of the multipliers plus the reduced costs of its facilities. So that sum plus the
least total reduced cost of any allowed set of facilities is a lower bound, whatever the multipliers are.
"""
