"""What is asked and what is answered: instances, plans, results and the evaluator."""
