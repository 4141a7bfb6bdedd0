<tool id="bayestx_buildgraph" name="bayestx buildgraph" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>builds splicing graphs from reads or alignments</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <expand macro="requirements">
        <required_files>
            <include path="stage_inputs.py"/>
        </required_files>
    </expand>
    <command detect_errors="exit_code"><![CDATA[
python3 '$__tool_directory__/stage_inputs.py' '$datasets'
#if $table
    '$table'
#end if
&&
bayestx buildgraph
    --samples samples.tsv
#if $source.mode == "denovo"
    --kmers '$source.kmers'
#else
    #if $source.genome
        --genome '$source.genome'
    #end if
    #if $source.guide
        --guide '$source.guide'
    #end if
    --read-type '$source.read_type'
#end if
    --strandedness '$strandedness'
    @THREADS@
    -o out.graphs
    ]]></command>
    <configfiles>
        <configfile name="datasets"><![CDATA[#if $source.mode == "denovo"
#set $reads = $source.reads
@READS_AS_JSON@
#else
#import json
#set $rows = [{"sample": str($each.element_identifier), "bam": str($each)} for $each in $source.bam]
#for $each in $source.more_bam
    #if $each
        #silent $rows.append({"sample": str($each.element_identifier), "more_bam": str($each)})
    #end if
#end for
#echo json.dumps($rows)
#end if
]]></configfile>
    </configfiles>
    <inputs>
        <conditional name="source">
            <param name="mode" type="select" label="Assembly">
                <option value="guided">Genome-guided, from alignments</option>
                <option value="denovo">De novo, from reads</option>
            </param>
            <when value="guided">
                <param argument="--bam" type="data" multiple="true" format="bam,cram" label="Genome alignments" help="From HISAT2, STAR, TopHat2 or minimap2; one dataset for each sample"/>
                <param name="more_bam" type="data" multiple="true" optional="true" format="bam,cram" label="Further alignments of those samples" help="Such as long reads beside short ones; a dataset joins the sample of the same name"/>
                <param argument="--genome" type="data" optional="true" format="fasta,fasta.gz" label="Genome" help="Needed for transcript sequences, for CRAM, and for the strand of unstranded reads with no XS tag"/>
                <param argument="--guide" type="data" optional="true" format="gtf,gff3" label="Known transcripts"/>
                <expand macro="read_type"/>
            </when>
            <when value="denovo">
                <expand macro="samples_reads"/>
                <param argument="--kmers" type="data" format="binary" label="k-mers of these reads" help="From bayestx kmerize"/>
            </when>
        </conditional>
        <param name="table" type="data" optional="true" format="tabular,csv,tsv" label="Sample table" help="Columns sample and condition, for a confidence in each condition"/>
        <expand macro="strandedness"/>
    </inputs>
    <outputs>
        <data name="graphs" format="binary" from_work_dir="out.graphs" label="${tool.name} on ${on_string}: graphs"/>
        <expand macro="summary" file="out.graphs.json"/>
    </outputs>
    <tests>
        <test expect_num_outputs="2">
            <conditional name="source">
                <param name="mode" value="guided"/>
                <param name="bam" value="A1.bam,B1.bam" ftype="bam"/>
                <param name="genome" value="genome.fa" ftype="fasta"/>
                <param name="guide" value="annotation.gtf" ftype="gtf"/>
            </conditional>
            <expand macro="test_output_has" text="&quot;graphs&quot;: [1-9]"/>
        </test>
        <test expect_num_outputs="2">
            <conditional name="source">
                <param name="mode" value="denovo"/>
                <conditional name="reads">
                    <param name="layout" value="pairs"/>
                    <param name="pairs">
                        <collection type="list:paired">
                            <element name="it's &quot;A&quot; $1; ok">
                                <expand macro="test_pair" sample="A1"/>
                            </element>
                        </collection>
                    </param>
                </conditional>
                <param name="kmers" value="A1.kmers" ftype="binary"/>
            </conditional>
            <expand macro="test_output_has" text="it's ..A.. .1; ok"/>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Builds one set of splicing graphs for all the samples, and records which paths each sample's
fragments take. Give the graphs to *bayestx enumerate*.

A sample is named after its dataset or collection element. The optional sample table has a header
row, and uses those names::

    sample     condition
    control1   control
    treated1   treated

@SUITE_HELP@
    ]]></help>
    <expand macro="citations"/>
</tool>
