"""Whether tonight's result may go live. Small frames go in, and verdicts come out."""
