"""The inner problem: where is a candidate worst, and what is proved of it?"""
