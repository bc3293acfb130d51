"""From a safe operating point to advice: steps, reasons, choices and outages."""
