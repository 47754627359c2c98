<PAMDataset>
<PAMRasterBand band="1"><NoDataValue>-9999</NoDataValue></PAMRasterBand>
<PAMRasterBand band="2"><NoDataValue>-1</NoDataValue></PAMRasterBand>
<PAMRasterBand band="3"><NoDataValue>32767</NoDataValue></PAMRasterBand>
</PAMDataset>
