# A square behind three walls and among furniture, with the flaws of the yard.
scene: house
motion: square
distance_m: 12
size_m: 2.5
