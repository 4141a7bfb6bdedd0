<?xml version="1.0"?>
<!-- Add these three to the server's datatypes_conf.xml. -->
<datatypes>
    <registration>
        <datatype extension="bayestx.kmers" type="galaxy.datatypes.binary:Binary" subclass="true" display_in_upload="true" description="k-mer counts from bayestx kmerize"/>
        <datatype extension="bayestx.graphs" type="galaxy.datatypes.binary:Binary" subclass="true" display_in_upload="true" description="Splicing graphs from bayestx buildgraph"/>
        <datatype extension="bayestx.candidates" type="galaxy.datatypes.binary:Binary" subclass="true" display_in_upload="true" description="Candidate transcripts from bayestx enumerate"/>
    </registration>
</datatypes>
