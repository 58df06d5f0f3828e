"""Radios' data: tables of tones, Wi-Fi tone maps and Bluetooth logs."""
