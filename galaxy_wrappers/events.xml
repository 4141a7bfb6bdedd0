<tool id="bayestx_events" name="bayestx events" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>measures and tests splicing events</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <expand macro="requirements">
        <required_files>
            <include path="stage_inputs.py"/>
        </required_files>
    </expand>
    <command detect_errors="exit_code"><![CDATA[
#import shlex
python3 '$__tool_directory__/stage_inputs.py' '$datasets' '$table' &&
bayestx events
    --samples samples.tsv
    --quant quant
#if $isoforms.ext.startswith("fasta")
    --transcripts '$isoforms'
#else
    --gtf '$isoforms'
#end if
#if $tx2gene
    --tx2gene '$tx2gene'
#end if
@QUESTION@
    @THREADS@
    -o events &&
touch events/events.tsv
    ]]></command>
    <configfiles>
        <configfile name="datasets"><![CDATA[#import json
#echo json.dumps([{"sample": str($each.element_identifier), "archive": str($each)} for $each in $archives])
]]></configfile>
    </configfiles>
    <inputs>
        <param name="archives" type="data" multiple="true" format="tar" label="Quantification archives" help="From bayestx quantify; one for each sample"/>
        <param name="table" type="data" format="tabular,csv,tsv" label="Sample table" help="As for bayestx diffexpr"/>
        <param name="isoforms" type="data" format="gtf,gff3,fasta,fasta.gz" label="The quantified transcripts" help="Their exons or, with no genome, their sequences"/>
        <param argument="--tx2gene" type="data" optional="true" format="tabular" label="Transcripts to genes"/>
        <expand macro="question"/>
    </inputs>
    <outputs>
        <data name="inclusion" format="tabular" from_work_dir="events/inclusion.tsv" label="${tool.name} on ${on_string}: inclusion"/>
        <data name="events" format="tabular" from_work_dir="events/events.tsv" label="${tool.name} on ${on_string}: tests"/>
        <expand macro="comparisons" folder="events"/>
        <expand macro="summary" file="events/summary.json"/>
    </outputs>
    <tests>
        <test expect_num_outputs="3">
            <param name="archives" value="A1.tar,A2.tar,B1.tar,B2.tar" ftype="tar"/>
            <param name="table" value="archives.tsv" ftype="tabular"/>
            <param name="isoforms" value="annotation.gtf" ftype="gtf"/>
            <expand macro="test_output_has" name="inclusion" text="inclusion:A1.*\nG\d+_e1"/>
            <expand macro="test_output_has" name="events" text="difference.*qvalue.*\nG"/>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Finds skipped exons, retained introns and the other events that tell a gene's isoforms apart. It
gives each sample's inclusion with an interval, and tests it for a change between conditions. The
table of tests is empty if no condition has replicates.

@SUITE_HELP@
    ]]></help>
    <expand macro="citations"/>
</tool>
