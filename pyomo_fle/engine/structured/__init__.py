"""The steps for grey boxes: local models of the black boxes, inside the exact algebra."""
