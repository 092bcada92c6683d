"""Made-up networks under made-up weather, with the truth at hand.

scene (network, weather, orbits) -> campaign (files) or slants (a table) -> scoring, design
"""
