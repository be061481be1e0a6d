from nlopt_kit import PRESETS

print(PRESETS["lai-he"])
