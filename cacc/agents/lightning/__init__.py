"""What makes an agent a LightningModule that validates, resumes and exports."""
