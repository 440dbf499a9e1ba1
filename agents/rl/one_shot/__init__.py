"""Learners whose one action is a whole design, so that an episode costs one evaluation."""
