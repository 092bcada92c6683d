"""The network solution from double differences, and one-way residuals.

stations (read, PPP, screen) -> tree (choose baselines) -> baseline (screen, fix) -> network
"""
