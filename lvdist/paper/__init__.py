"""The experiments of Albani, Ascher, Yang and Zubelli."""
